-- Tickets. One exists while any of its members waits or is leased, and no member
-- does both.
--
-- A ticket is a list, in memory as in the hash, as there are too many to name the
-- fields of each.
--
-- Exports  TYPE, PRIORITY, DUE, RECHECK, WAITING, KEY, CLASS, LEASES, tickets, newTicket
-- Exports  agePrefix, countRunning, setWaiting, enqueue, drop, offer, promote

TYPE = 1
PRIORITY = 2 -- false until it is offered: it is known only from a heartbeat
local ORDER = 3
DUE = 4 -- zero unless it is scheduled
RECHECK = 5
WAITING = 6
local WANTED = 7 -- the members that have neither finished nor been dropped
KEY = 8
CLASS = 9
LEASES = 10 -- from here on two values for each lease: its batch and its members

tickets = newHash(KEYS[2], decodeRecord, pack)

function newTicket(type, key)
  return { type, false, 0, 0, false, NONE, ALL, key, '' }
end

function agePrefix(type)
  return AGE .. pack(type)
end

-- countQueued counts tasks into a ticket's key queue. If the ticket enters or leaves
-- with that, `present` says which.
local function countQueued(name, ticket, kind, added, present)
  local type, key, order = ticket[TYPE], ticket[KEY], ticket[ORDER]
  local lane = laneOf(kind, ticket[PRIORITY], ticket[CLASS])
  local keyQueue = editKeyQueue(editKey(type, key), lane, order)
  keyQueue.queued, lane.queued, kind.queued = keyQueue.queued + added, lane.queued + added, kind.queued + added
  if key == '' then lane.unkeyed = lane.unkeyed + added end
  if present == nil then return end
  local place = sortable(order) .. name
  keyQueue.tickets, keyQueue.order = keyQueue.tickets + (present and 1 or -1), min(keyQueue.order, order)
  list(queue, keyQueuePrefix(type, lane, key) .. place, present)
  if key ~= '' then list(queue, agePrefix(type) .. place, present) end
end

function countRunning(ticket, slots)
  local kind, key = editKind(ticket[TYPE]), editKey(ticket[TYPE], ticket[KEY])
  kind.running, key.running = kind.running + slots, key.running + slots
end

-- setWaiting is the one place where members enter and leave a lane or the
-- schedule, and where a ticket is written or ends.
function setWaiting(name, ticket, members)
  local before = ticket[WAITING]
  if members ~= before then
    local kind, added, present = editKind(ticket[TYPE]), count(members) - count(before), members ~= NONE
    ticket[WAITING] = members
    if ticket[DUE] ~= 0 then
      kind.scheduled = kind.scheduled + added
      scheduled.changed[name] = present and ticket[DUE]
    elseif before == NONE or not present then
      countQueued(name, ticket, kind, added, present)
    else
      countQueued(name, ticket, kind, added)
    end
  end
  put(tickets, name, (members ~= NONE or ticket[LEASES] ~= nil) and ticket)
end

-- enqueue makes the members wait, if they are wanted and not leased.
function enqueue(name, ticket, members)
  members = ticket[PRIORITY] and common(members, ticket[WANTED]) or NONE
  for i = LEASES, #ticket, 2 do
    members = without(members, ticket[i + 1])
  end
  setWaiting(name, ticket, union(ticket[WAITING], members))
end

function drop(name, ticket, members)
  ticket[WANTED] = without(ticket[WANTED], members)
  setWaiting(name, ticket, without(ticket[WAITING], members))
end

-- retype corrects the type and key of a ticket adopted from a heartbeat: the record's values win.
local function retype(ticket, type, key)
  local slots = 0
  for i = LEASES, #ticket, 2 do
    slots = slots + count(ticket[i + 1])
  end
  countRunning(ticket, -slots)
  ticket[TYPE], ticket[KEY] = type, key
  countRunning(ticket, slots)
end

function offer(name, members, revision, type, key, class, priority, order, due, recheck)
  if revision <= head.mark then return end
  local ticket = get(tickets, name) or newTicket(type, key)
  if ticket[PRIORITY] then
    return drop(name, ticket, without(ticket[WANTED], members))
  end
  if ticket[TYPE] ~= type or ticket[KEY] ~= key then retype(ticket, type, key) end
  ticket[CLASS], ticket[PRIORITY], ticket[ORDER], ticket[DUE] = class, priority, order, due > now and due or 0
  ticket[RECHECK] = ticket[RECHECK] or recheck
  ticket[WANTED] = ticket[WANTED] == ALL and members or common(ticket[WANTED], members)
  enqueue(name, ticket, members)
end

-- promote queues tickets that have come due.
function promote()
  saveTimes(scheduled, head, 'nextDue')
  if not head.nextDue or head.nextDue > now then return end
  local names = call('ZRANGE', scheduled.key, '-inf', now, 'BYSCORE', 'LIMIT', '0', MAX_PROMOTED)
  prefetch(tickets, names, 1)
  for _, name in ipairs(names) do
    local ticket = get(tickets, name)
    local members = ticket[WAITING]
    setWaiting(name, ticket, NONE)
    ticket[DUE] = 0
    setWaiting(name, ticket, members)
  end
end
