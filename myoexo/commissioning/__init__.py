"""What `myoexo check` tries, before anyone wears a rig."""
