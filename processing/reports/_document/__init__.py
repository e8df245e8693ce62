"""What any report is made of, and how it is written: blocks, figures, tables and the page."""
