"""What a solved problem offers: fields at points, totals, tables and error estimates."""
