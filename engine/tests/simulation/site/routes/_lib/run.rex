// Carries out one of the programs of program.rs, for a request or a job. What it reads is stored in
// the same transaction as what it writes, under a "mark", so the audit sees both at each commit.
extern program: unknown
extern attempt: unknown
// A deploy replaces this number.
version = 0
seen = []
for step in program.steps do
  op = step.op
  key = step.key
  when op == "get" do
    seen.push(db.get(key) or null)
  else when op == "bump" do
    old = db.get(key)
    seen.push(old or null)
    db.set(key, number.parse(old or "0") + 1)
  else when op == "append" do
    old = db.get(key)
    seen.push(old or null)
    items = json.parse(old or "[]").push(step.value)
    db.set(key, items.slice(items.size - 3))
  else when op == "swap" do
    old = db.get(key)
    seen.push(old or null)
    db.cas(key, old, step.value)
  else when op == "add" do
    db.incr(key, 3)
  else when op == "incr" do
    seen.push(db.incr(key, 2))
  else when op == "ticket" do
    seen.push(db.incr(key))
  else when op == "set" do
    db.set(key, step.value)
  else when op == "delete" do
    db.delete(key)
  else when op == "take" do
    seen.push(db.take(key) or null)
  else when op == "list" do
    seen.push([[row.key, row.value] for row in db.list(key)])
  else when op == "large" do
    seen.push(db.get(key).size or null)
    text = "x"
    for n in 1..16 do text += text end
    db.set(key, text)
  else when op == "compute" do
    for n in 1..20000 do x = n end
  else when op == "publish" do
    events.publish("news", step.value, {keep: 3600})
  else when op == "log" do
    log.info(step.value)
  else when op == "enqueue" do
    seen.push(jobs.enqueue("run", step.value))
  else when op == "signal" do
    seen.push(jobs.signal(key, "go", step.value) or null)
  else when op == "cancel" do
    seen.push(jobs.cancel(key) or null)
  else when op == "mark" do
    // Every other version makes other calls, and so can't go on with the jobs of the last.
    when version % 2 == 1 do db.get("version") end
    db.set(key, {seen: seen, job: attempt.id})
    seen = []
  else when op == "begin" do
    db.begin()
  else when op == "commit" do
    db.commit()
  else when op == "rollback" do
    db.rollback()
  else when op == "sleep" do
    time.sleep(step.value)
  else when op == "stream" do
    res.write(step.value)
  else when op == "checkpoint" do
    jobs.checkpoint()
  else when op == "wait" do
    seen.push(jobs.wait("go"))
  else when op == "wait-in-vain" do
    seen.push(jobs.wait("never", {timeout: 700}) or null)
  else when op == "refuse" do
    res.status = 409
  else when op == "fail" do
    when (attempt.attempt or 1) == 1 do step.missing.field = 1 end
  end
end
when program.answers do return seen end
