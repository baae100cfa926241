"""What is shown of each kind of object. `report/display.py` lists them all."""
