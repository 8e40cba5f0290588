"""The napari plug-in. Only `widgets` imports Qt."""
