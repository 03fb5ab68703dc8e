res.subscribe("news")
