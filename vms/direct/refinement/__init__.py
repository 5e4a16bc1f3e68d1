"""From a guess to an accurate answer: the first mesh, restarts, error estimates and finer meshes."""
