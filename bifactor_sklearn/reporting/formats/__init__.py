"""Tables with their notes, as text, HTML, LaTeX and a workbook. Nothing here knows of models."""
