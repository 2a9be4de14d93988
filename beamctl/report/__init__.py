"""Results for people and spreadsheets: curves, plots, tables and CSV."""
