// Adds one, and tells every open page.

news = {count: db.incr("count")}
events.publish("count", news)
news
