res.proxy(config.upstream + req.target)
