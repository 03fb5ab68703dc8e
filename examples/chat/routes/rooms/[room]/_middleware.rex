// Leaves the id of the `room` that the URL names, and its `room-name`.

room = url.encode(params.room)
room-name = lib.room-name(room)
unless room-name do res.rewrite("/_missing") end // No such route: _error.rex answers.
