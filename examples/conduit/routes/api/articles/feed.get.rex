lib.require-login(viewer)
lib.list.page([`author:${row.value}` for row in db.list(`follows:${viewer.id}:`)], "any", viewer)
