"""I-V figures at the standard temperature and in space."""
