// Users as the viewer sees them, by id.
extern ids: [integer]
extern viewer: {id: integer, *: unknown} | none

distinct = [id for id of {(id): true for id in ids}]
follows = viewer and db.get-many([`follows:${viewer.id}:${id}` for id in distinct])
profiles = {}
for index, record in db.get-many([`user:${id}` for id in distinct]) do
  user = json.parse(record)
  profiles.(user.id) = {username: user.username, bio: user.bio, image: user.image, following: follows.(index) and true or false}
end
profiles
