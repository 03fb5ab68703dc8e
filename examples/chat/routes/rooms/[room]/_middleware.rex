unless lib.room-exists(params.room) do res.rewrite("/_missing") end // No such route: _error.rex answers.
