"""Text, cells, tables and workbooks, as people save them."""
