"""The methods for static models. They work on independent standard normals."""
