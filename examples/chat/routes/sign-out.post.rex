when me do
  db.delete(session)
  // Tells the user's other tabs.
  events.publish(session, {signed-out: true})
end
res.cookie("session", "", {max-age: 0})
res.redirect("/sign-in", 303)
