"""Users' own methods. `rarebench.authoring` is their public face."""
