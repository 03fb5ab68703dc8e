res.blob(params.name)
