"""What we would like the joint to do. A therapy only wishes, and has no safety in it."""
