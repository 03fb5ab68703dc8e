{name: user.name, email: user.email}
