"""What `myoexo bench` measures, on emulated devices."""
