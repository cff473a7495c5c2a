-- Tells what keeps a ticket waiting.
--
-- Keys     those of store.lua
-- Request  the name of the ticket, not packed
-- Answer   the hold, or ''

if not trusted(0) then return {} end

local function explain(ticket)
  if not ticket or ticket[WAITING] == NONE or ticket[DUE] ~= 0 then return '' end
  local kind = get(kinds, ticket[TYPE])
  local hold = typeHold(kind)
  return head.awaited > 0 and 'recovering'
    or (hold == 'paused' or hold == 'no_worker') and hold
    or not hasWorkers(kind, laneOf(kind, ticket[PRIORITY], ticket[CLASS])) and 'labels'
    or keyHeadroom(kind, ticket[KEY], get(keys, keyField(ticket[TYPE], ticket[KEY]))) <= 0 and 'key_limit'
    or hold
    or headroom(head.maxRunning, head.running) <= 0 and 'global_limit'
    or 'busy'
end

return { head.epoch, head.steps, explain(get(tickets, ARGV[4])) }
