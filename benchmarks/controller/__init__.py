"""The controller on 25, 100 and 500 switches."""
