seen = [job.data, time.now(), time.uuid(), fs.read('note.txt'), db.incr('count'), db.take('token')]
db.begin()
seen.push(db.incr('count'))
db.commit()
time.sleep(1)
db.set('before', seen)
db.set('after', seen)
