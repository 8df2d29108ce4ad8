"""The Lua scripts by which the publisher changes a stream in one atomic step."""

_INFO = """
local info = {}
if redis.call('EXISTS', KEYS[1]) == 1 then
  local reply = redis.call('XINFO', 'STREAM', KEYS[1])
  for i = 1, #reply, 2 do info[reply[i]] = reply[i + 1] end
end
local function ms(id) return tonumber(id:match('%d+')) end
local newest = ms(info['last-generated-id'] or '0')
-- Whether someone has trimmed it, or deleted an entry. Redis 6 does not tell.
local pruned = (info['entries-added'] or 0) > (info['length'] or 0)
"""

# Appends entries to a stream, sets its `latest` key, and announces them.
# KEYS: the stream and `latest`; for weights also the mark of a refill, and the instruments.
# ARGV[1]: the id that the stream must have reached, or else nothing is added.
# ARGV[2]: the most entries that the stream keeps, or 0 for no limit.
# ARGV[3]: the id up to which the caller is refilling the stream, or 0.
# ARGV[4]: the instruments' JSON, to be set together with `latest`, or an empty string.
# Then three for each entry: its id, its JSON, and 1 if it is to be announced.
# It returns the newest id, and the ids that the stream lacks but that are too old to add.
APPEND = (
    _INFO
    + """
if newest < tonumber(ARGV[1]) then return {newest, {}} end

local before, refill = newest, tonumber(ARGV[3])
local latest, absent, announced = nil, {}, {}
for i = 5, #ARGV, 3 do
  local id, json = ARGV[i] .. '-0', ARGV[i + 1]
  if tonumber(ARGV[i]) > newest then
    if ARGV[2] == '0' then
      redis.call('XADD', KEYS[1], id, 'json', json)
    else
      redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[2], id, 'json', json)
    end
    newest, latest = tonumber(ARGV[i]), json
    if ARGV[i + 2] == '1' then announced[#announced + 1] = json end
  elseif ARGV[2] == '0' and #redis.call('XRANGE', KEYS[1], id, id) == 0 then
    absent[#absent + 1] = tonumber(ARGV[i])
  end
end

if latest and KEYS[3] then
  if refill > before then
    redis.call('SET', KEYS[3], ARGV[3])
  elseif before == 0 then
    redis.call('DEL', KEYS[3])
  end
end
-- Halfway through a refill, the stream's newest is not the newest there is.
if KEYS[3] and newest < (tonumber(redis.call('GET', KEYS[3])) or 0) and #announced == 0 then
  return {newest, absent}
end

if latest then
  local as_of = '"as_of":"([^"]*)"'
  local current = redis.call('GET', KEYS[2])
  if not current or (current:match(as_of) or '') <= (latest:match(as_of) or '') then
    if ARGV[4] ~= '' then redis.call('SET', KEYS[4], ARGV[4]) end
    redis.call('SET', KEYS[2], latest)
  end
elseif newest > 0 and redis.call('EXISTS', KEYS[2]) == 0 then
  local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
  if last then redis.call('SET', KEYS[2], last[2][2]) end
end
for _, json in ipairs(announced) do redis.call('PUBLISH', KEYS[1], json) end
return {newest, absent}
"""
)

# Writes the status and reports what Redis has, so that an idle daemon needs no other command.
# KEYS: the stream, `latest`, the status and the instruments.
# ARGV: the status, and the seconds after which it expires. The close that the instruments are
# meant for, and their JSON, may follow.
# It returns the stream's newest id, its first id (0 if someone has trimmed it), whether `latest`
# exists, and whether the instruments do.
HEARTBEAT = (
    _INFO
    + """
redis.call('SET', KEYS[3], ARGV[1], 'EX', ARGV[2])
if ARGV[3] and tonumber(ARGV[3]) >= newest then redis.call('SET', KEYS[4], ARGV[4]) end
local first = info['first-entry'] and not pruned and ms(info['first-entry'][1]) or 0
return {newest, first, redis.call('EXISTS', KEYS[2]), redis.call('EXISTS', KEYS[4])}
"""
)

# KEYS: stream. ARGV: id and JSON for each entry, oldest first. It returns how many it put in, or
# -1 if the server, or this user, lacks XSETID.
# A stream grows only at its end, so it is written again. Emptying it in place, unlike deleting
# it, keeps its consumer groups and what they have pending.
INSERT = (
    _INFO
    + """
if pruned or newest == 0 then return 0 end
local stored, merged, i = redis.call('XRANGE', KEYS[1], '-', '+'), {}, 1
for _, entry in ipairs(stored) do
  while ARGV[i] and tonumber(ARGV[i]) <= ms(entry[1]) do
    if tonumber(ARGV[i]) < ms(entry[1]) then
      merged[#merged + 1] = {ARGV[i] .. '-0', {'json', ARGV[i + 1]}}
    end
    i = i + 2
  end
  merged[#merged + 1] = entry
end
if #merged == #stored then return 0 end

-- A user who may not add is refused here, before anything is taken out.
local refusal = redis.pcall('XADD', KEYS[1], stored[1][1], 'json', '')
if not refusal.err:find('equal or smaller') then return refusal end
-- So is a server without XSETID. Setting the id to what it is changes nothing.
local function set_id(id, added)
  local arguments = info['entries-added'] and {id, 'ENTRIESADDED', added} or {id}
  return redis.pcall('XSETID', KEYS[1], unpack(arguments))
end
if set_id(info['last-generated-id'], info['entries-added']).err then return -1 end
redis.call('XTRIM', KEYS[1], 'MAXLEN', 0)
set_id('0-1', 0)
for _, entry in ipairs(merged) do redis.call('XADD', KEYS[1], entry[1], unpack(entry[2])) end
return #merged - #stored
"""
)
