"""From a study and its folder to the cells that are left to solve."""
