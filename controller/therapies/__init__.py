"""One control law a module. A law only asks: the limiter decides."""
