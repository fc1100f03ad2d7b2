"""Files as they are written to plain ones: ranges written out, tables read, bases merged."""
