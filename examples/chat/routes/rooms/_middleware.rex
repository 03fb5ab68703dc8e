// Guards the rooms' pages and their sockets alike.

unless me do res.redirect("/sign-in", 303) end
