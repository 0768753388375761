"""Questionnaires as they were exported: text files, workbooks, SPSS and Stata."""
