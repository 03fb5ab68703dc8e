res.redirect(me and `/rooms/${config.first_room}` or "/join")
