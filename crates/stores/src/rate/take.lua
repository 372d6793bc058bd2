-- Counts a request against every quota or none.
-- KEYS, for each quota: its count, and how much of this replica's backlog that includes.
-- ARGV, for each quota: its limit, its period (ms), the backlog, and the time left of that (ms).
-- Last comes 1, or 0 only to ask for room.
-- Returns 0, or for the full quota that ends last: its time left (ms) * 256 + its index.
local function add(key, requests, lifetime)
  if redis.call('INCRBY', key, requests) == requests then
    redis.call('PEXPIRE', key, lifetime)
  end
end

local refusal = 0
for place = 1, #KEYS / 2 do
  local count, included = unpack(KEYS, 2 * place - 1, 2 * place)
  local limit, _, backlog, left = unpack(ARGV, 4 * place - 3, 4 * place)
  -- A command that timed out may still run, so a backlog can arrive many times.
  local new = backlog ~= '0' and backlog - (redis.call('GET', included) or 0) or 0
  if new > 0 then
    redis.call('SET', included, backlog, 'PX', left)
    add(count, new, left)
  end
  if tonumber(redis.call('GET', count) or 0) >= tonumber(limit) then
    refusal = math.max(refusal, math.max(redis.call('PTTL', count), 1) * 256 + place - 1)
  end
end
if refusal == 0 and ARGV[#ARGV] == '1' then
  for place = 1, #KEYS / 2 do
    add(KEYS[2 * place - 1], 1, ARGV[4 * place - 2])
  end
end
return refusal
