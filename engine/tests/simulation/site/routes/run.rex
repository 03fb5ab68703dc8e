lib.run(json.parse(body), none)
