"""Reading a table of recorded data: a historian's export, as text or as a workbook."""
