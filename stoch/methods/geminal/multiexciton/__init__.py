"""From one exciton to two in a light pulse (Bayne, thesis, 2018, chapter 9)."""
