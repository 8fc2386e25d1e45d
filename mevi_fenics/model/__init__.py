"""What is assumed: observations, laws and the problem. Nothing here touches a mesh or a file."""
