"""Folders, archives, CSV, workbooks, Parquet, CMEP and CIM, opened as rows of text or as readings."""
