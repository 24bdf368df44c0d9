"""From a file to a DataFrame: `text` and `workbooks` give rows of cells, `layout` finds the table
among them, `cells` reads its columns, and `table` puts these together."""
