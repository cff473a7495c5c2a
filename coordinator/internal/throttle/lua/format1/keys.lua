-- Keys and their key queues.
--
-- A key is the tasks of one type that per-key limits count together. It exists
-- while any of them is queued or runs. Those without a key share the key '', which
-- has no limit.
--
-- A key has a queue in each lane, stored in its `lines`. A key queue counts its `tickets`
-- and their `queued` tasks. The lane's round robin is sorted by `turn`, when the queue was
-- made or last served, and then by the lowest `order` that it has held. While the queue may
-- run, `listed` is its place there, and `counted` is what it adds to the lane's ready tasks.
--
-- Exports  keyField, keyHeadroom, editKey, editKeyQueue, keyQueuePrefix, settleKeys

local touchedKeys = {} -- by field: the type and name of those changed since they were settled

function keyField(type, name)
  return type .. '\0' .. name
end

function keyHeadroom(kind, name, key)
  return headroom(name ~= '' and kind.perKey, key.running)
end

local lastType, lastName, lastKey -- neighbours in a request mostly share a key

-- editKey returns a key, for the caller to change.
function editKey(type, name)
  if name ~= lastName or type ~= lastType then
    local field = keyField(type, name)
    lastType, lastName, lastKey = type, name, get(keys, field) or { running = 0, lines = {} }
    put(keys, field, lastKey)
    touchedKeys[field] = { type, name }
  end
  return lastKey
end

local changedQueues = {} -- since they were settled

-- editKeyQueue finds a key queue or makes it, for the caller to change.
function editKeyQueue(key, lane, order)
  local keyQueue = find(key.lines, lane.priority, lane.class) or append(key.lines, {
    priority = lane.priority, class = lane.class, turn = head.turn, order = order, queued = 0, tickets = 0, counted = 0,
  })
  changedQueues[keyQueue] = true
  return keyQueue
end

-- keyQueuePrefix starts the entries of a key queue in the queue.
function keyQueuePrefix(type, lane, name)
  return lanePrefix(type, lane) .. (name == '' and '\160' or pack(name))
end

local function settleKeyQueue(type, kind, name, keyQueue, ready)
  local lane, place = laneOf(kind, keyQueue.priority, keyQueue.class), ready > 0 and struct.pack('>dd', keyQueue.turn, keyQueue.order) or nil
  lane.ready, keyQueue.counted = lane.ready + ready - keyQueue.counted, ready
  if place ~= keyQueue.listed then
    local prefix = lanePrefix(type, lane)
    if keyQueue.listed then list(roundRobins, prefix .. keyQueue.listed .. name, false) end
    if place then list(roundRobins, prefix .. place .. name, true) end
    lane.lines, keyQueue.listed = lane.lines + (place and 1 or 0) - (keyQueue.listed and 1 or 0), place
  end
end

-- settleKeys makes the round robins list only the queues whose keys are below their limit.
function settleKeys()
  for field, touched in pairs(touchedKeys) do
    local type, name, key = touched[1], touched[2], keys.cache[field]
    local kind = editKind(type)
    local mayRun = keyHeadroom(kind, name, key) > 0
    for i = #key.lines, 1, -1 do
      local keyQueue = key.lines[i]
      local ready = mayRun and keyQueue.queued or 0
      if changedQueues[keyQueue] or ready ~= keyQueue.counted then settleKeyQueue(type, kind, name, keyQueue, ready) end
      if keyQueue.queued == 0 then removeAt(key.lines, i) end
    end
    if #key.lines + key.running == 0 then put(keys, field, false) end
  end
  touchedKeys, changedQueues, lastType = {}, {}, nil
end
