unless viewer do res.abort(401, unauthorized) end
