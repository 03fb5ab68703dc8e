// Greets a new user, once, even if the server is killed half way.
// To send an email too, call your mail service here with http.fetch.

lib.say(config.first_room, config.bot, `Welcome, @${job.data.name}! Pull up a chair.`)
