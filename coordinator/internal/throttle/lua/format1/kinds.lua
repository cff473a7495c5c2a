-- Kinds and their lanes.
--
-- A kind is what is known of a task type. It exists while the type has tasks,
-- workers or a limit. Its `limit`, `perKey`, `rate`, `paused` and `selection` are
-- nil unless they are set, and so is `ended`, its slots released and not returned.
--
-- A lane is its queued tickets of one priority and `class`, which is nil for none. It
-- has `queued` tasks. Of those, `ready` are in key queues that may run, which `lines`
-- counts, and `unkeyed` are in the queue without a key. Its `turn` is when it was last
-- served, and `listed` is the turn under which it is in the index, if it is.
--
-- Exports  editKind, find, append, removeAt, laneOf, lanePrefix, allowance

-- editKind returns the kind of a type, for the caller to change.
function editKind(type)
  local kind = kinds.changed[type]
  if not kind then
    kind = get(kinds, type) or { queued = 0, scheduled = 0, running = 0, lanes = {}, pools = {} }
    put(kinds, type, kind)
  end
  return kind
end

local SHORT = 3 -- a list up to this long is searched, which is cheaper than a directory
local directories = {} -- by list of lanes or key queues: them, by priority and class

-- note keeps a list's directory, if it has one, in step with it.
local function note(items, item, present)
  local directory = directories[items]
  if directory then
    directory[item.priority] = directory[item.priority] or {}
    directory[item.priority][item.class or ''] = present and item or nil
  end
end

-- find returns the lane or key queue of a list with that priority and class, which is nil for none.
function find(items, priority, class)
  if #items <= SHORT then
    for i = 1, #items do
      if items[i].priority == priority and items[i].class == class then return items[i] end
    end
    return nil
  end
  if not directories[items] then
    directories[items] = {}
    for _, item in ipairs(items) do
      note(items, item, true)
    end
  end
  local byClass = directories[items][priority]
  return byClass and byClass[class or '']
end

function append(items, item)
  items[#items + 1] = item
  note(items, item, true)
  return item
end

-- removeAt takes a lane or a key queue out of its list. The last takes its place.
function removeAt(items, i)
  note(items, items[i], false)
  items[i] = items[#items]
  items[#items] = nil
end

-- laneOf finds a lane or makes it. A lane of a new class starts behind the others.
-- Otherwise a stream of new classes would starve them.
function laneOf(kind, priority, class)
  class = class ~= '' and class or nil
  return find(kind.lanes, priority, class) or append(kind.lanes, {
    priority = priority, class = class, turn = class and head.turn or 0, queued = 0, ready = 0, unkeyed = 0, lines = 0,
  })
end

local lanePrefixes = {}

-- lanePrefix starts the entries of a lane in the queue and the round robins, and those of no other.
function lanePrefix(type, lane)
  local prefix = lanePrefixes[lane]
  if not prefix then
    prefix = pack(type, lane.priority, lane.class or '')
    lanePrefixes[lane] = prefix
  end
  return prefix
end

-- allowance is an upper bound on how many of a lane's tasks its type's limits let
-- start. It is above zero only if at least one can start.
function allowance(kind, lane)
  if kind.paused then return 0 end
  local tasks = lane.ready
  if kind.perKey then tasks = min(tasks, lane.unkeyed + lane.lines * min(kind.perKey, MAX_GRANTED)) end
  return min(tasks, headroom(kind.limit, kind.running), quota(kind))
end
