"""Lines and stubs as they are built: with loss, of slightly unequal lengths, and behind cables."""
