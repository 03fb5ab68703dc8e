// Shows the form again, with what was wrong. That drops any open transaction.
extern code: integer
extern problem: string

res.abort(code, lib.page("door", {joining: path == "/join", name: isString(req.form.name), problem: problem}))
