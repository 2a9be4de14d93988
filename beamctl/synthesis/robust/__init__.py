"""Designing for yield: codes that meet their masks on most arrays with random errors."""
