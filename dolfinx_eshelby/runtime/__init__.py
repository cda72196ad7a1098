"""Compilation, SIMD, threads, trees and safe writes: what the rest runs on. Knows no mechanics."""
