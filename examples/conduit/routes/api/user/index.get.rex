lib.user.account(viewer, token)
