lib.require-login(viewer)
