"""The named fault scenarios, and the campaign that draws random ones."""
