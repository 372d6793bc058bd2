//! Runs a compiled tree in the interpreter, and meters it.
//!
//! Every value comes from an input, a literal or a loop's variable, and every function is linear
//! in its arguments. So it is enough to charge for each read by its size, and each loop by its rounds.

use std::cell::Cell;
use std::net::IpAddr;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, LazyLock};

use cel::common::functions::Function;
use cel::common::types::{
    CelBool, CelBytes, CelList, CelMap, CelOptional, CelString, CelUInt, DYN_TYPE,
};
use cel::common::value::{CowVal, Val};
use cel::context::VariableResolver;
use cel::parser::Parser;
use cel::{Context, Env, ExecutionError, Value};

use super::constant::Constant;
use super::inputs::Values;
use super::lenient::{self, Comparison, Relation, text};
use super::outcomes::Outcomes;
use super::{Condition, Failure};

/// Comparing or copying this much text takes about as long as one step of the interpreter.
pub(super) const BYTES_PER_UNIT: usize = 32;

// The parser takes no name that starts with `@` or `#`, so an expression cannot reach these.
pub(super) const READ: &str = "@read";
pub(super) const LOOP: &str = "@loop";
pub(super) const TEST: &str = "@test";
pub(super) const ALIKE: &str = "@alike";
pub(super) const KEY: &str = "@key";
pub(super) const AS_GET: &str = "@as_get";
pub(super) const TRIMMED: &str = "@trimmed";

pub(super) fn input_name(index: usize) -> String {
    format!("@{index}")
}

pub(super) fn constant_name(index: usize) -> String {
    format!("#{index}")
}

pub(super) fn input_index(name: &str) -> Option<usize> {
    name.strip_prefix('@')?.parse().ok()
}

fn constant_index(name: &str) -> Option<usize> {
    name.strip_prefix('#')?.parse().ok()
}

thread_local! {
    /// The interpreter's functions are plain pointers, so the meter cannot be passed to them.
    /// It is `None` once it has run out.
    static COST_LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

static ENVIRONMENT: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut environment = Env::stdlib();
    let ours: [(&str, usize, Function); 7] = [
        (READ, 1, read),
        (LOOP, 2, repeat),
        (TEST, 2, test),
        (ALIKE, 3, alike),
        (KEY, 4, key),
        (AS_GET, 1, as_get),
        (TRIMMED, 1, trimmed),
    ];
    // These fail only on a name that is declared twice. A condition that calls one would then fail.
    let _ = environment.add_extension(cel::extensions::strings);
    for (name, arguments, function) in ours {
        let _ = environment.add_overload(
            name,
            name,
            (0..arguments).map(|_| DYN_TYPE).collect(),
            function,
        );
    }
    Arc::new(environment)
});

static ROOT: LazyLock<Context<'static, 'static>> =
    LazyLock::new(|| Context::with_env(Arc::clone(&ENVIRONMENT)));

pub(super) fn parser() -> Parser {
    ENVIRONMENT.parser()
}

/// Runs it for the strict server, and then for each other way in which its doubts can turn out.
pub(super) fn run(
    condition: &Condition,
    values: &Values<'_>,
    cost_left: &mut usize,
    explains: bool,
) -> Result<(), Failure> {
    let mut once = |outcomes: Outcomes| {
        let (result, met) = outcomes.during(|| run_once(condition, values, cost_left, explains));
        result?;
        (!met.are_too_many())
            .then(|| met.following())
            .ok_or(Failure::TooCostly)
    };
    let mut next = once(Outcomes::STRICT)?;
    while let Some(outcomes) = next {
        next = once(outcomes).map_err(|failure| match failure {
            Failure::TooCostly => failure,
            _ => Failure::Lenient,
        })?;
    }
    Ok(())
}

fn run_once(
    condition: &Condition,
    values: &Values<'_>,
    cost_left: &mut usize,
    explains: bool,
) -> Result<(), Failure> {
    COST_LEFT.set(cost_left.checked_sub(condition.weight));
    let variables = Variables { condition, values };
    // The interpreter has `expect`s on its paths, and a request supplies its values.
    let result = panic::catch_unwind(AssertUnwindSafe(|| {
        let mut context = ROOT.new_inner_scope();
        context.set_variable_resolver(&variables);
        match Value::resolve_val(&condition.tree, &context) {
            Ok(value) => match value.downcast_ref::<CelBool>().map(CelBool::inner) {
                Some(true) => Ok(()),
                Some(false) => Err(Failure::False),
                None => Err(Failure::NotBoolean(value.get_type().name().to_owned())),
            },
            Err(error) => Err(variables.failure(&error, explains)),
        }
    }));
    // `||` and `exists` can swallow the meter's error, so it is asked again.
    let left = COST_LEFT.take();
    *cost_left = left.unwrap_or(0);
    left.ok_or(Failure::TooCostly)?;
    result.unwrap_or(Err(Failure::Error(None)))
}

struct Variables<'a, 'v> {
    condition: &'a Condition,
    values: &'a Values<'v>,
}

impl Variables<'_, '_> {
    fn failure(&self, error: &ExecutionError, explains: bool) -> Failure {
        if let ExecutionError::UndeclaredReference(name) = error
            && let Some(input) = input_index(name).and_then(|at| self.condition.inputs.get(at))
        {
            return Failure::Missing(input.name.clone());
        }
        Failure::Error(explains.then(|| error.to_string()))
    }
}

impl VariableResolver for Variables<'_, '_> {
    fn resolve<'b>(&'b self, name: &str) -> Option<CowVal<'b, 'b>> {
        if let Some(at) = constant_index(name) {
            return Some(CowVal::Borrowed(self.condition.constants.get(at)?));
        }
        let value = self.values.get(input_index(name)?)?;
        charge(|| size(value)).ok()?;
        Some(CowVal::Borrowed(value))
    }
}

fn charge(cost: impl FnOnce() -> usize) -> Result<(), ExecutionError> {
    let left = COST_LEFT.get().and_then(|left| left.checked_sub(cost()));
    COST_LEFT.set(left);
    left.map(drop).ok_or_else(|| error("too costly"))
}

pub(super) fn size(value: &dyn Val) -> usize {
    1 + if let Some(text) = value.downcast_ref::<CelString<'_>>() {
        text.len() / BYTES_PER_UNIT
    } else if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        list.iter().map(|item| size(item.as_ref())).sum()
    } else if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        let entries = map.inner().iter();
        (entries.map(|(key, item)| size(key.inner()) + size(item.as_ref()))).sum()
    } else if let Some(bytes) = value.downcast_ref::<CelBytes<'_>>() {
        bytes.inner().len() / BYTES_PER_UNIT
    } else {
        let optional = value.downcast_ref::<CelOptional<'_>>();
        optional.and_then(CelOptional::inner).map_or(0, size)
    }
}

type Called<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

fn arguments<'b, 'v, const N: usize>(
    given: Vec<CowVal<'b, 'v>>,
) -> Result<[CowVal<'b, 'v>; N], ExecutionError> {
    given.try_into().map_err(|_| error("wrong arguments"))
}

fn read<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [value] = arguments(given)?;
    charge(|| size(value.as_ref()))?;
    Ok(value)
}

fn repeat<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [range, round] = arguments(given)?;
    let rounds = range.as_sizer().map_or(0, |sized| *sized.size().inner());
    let round = round.downcast_ref::<CelUInt>().map_or(0, |n| *n.inner());
    charge(|| (rounds as usize).saturating_mul(round as usize))?;
    Ok(range)
}

fn test<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [subject, constant] = arguments(given)?;
    let text = text(subject.as_ref());
    let text = text.ok_or_else(|| error("`matches` and `containsIP` need a string"))?;
    let holds = match constant.downcast_ref::<Constant>() {
        Some(Constant::Regex(regex)) => {
            charge(|| text.len())?;
            regex.is_match(text)
        }
        Some(Constant::Range(range)) => {
            let address: IpAddr = text.parse().map_err(|_| error("not an IP address"))?;
            range.contains(&address.to_canonical())
        }
        _ => return Err(error("wrong arguments")),
    };
    Ok(CowVal::owned(CelBool::from(holds)))
}

/// Whether a comparison that is false as written is to be true in this run.
fn alike<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [subject, argument, constant] = arguments(given)?;
    let comparison = comparison(constant.as_ref())?;
    if matches!(comparison.relation, Relation::Matches(_)) {
        // Most paths have two forms: with a final slash, and without.
        charge(|| 2 * text(subject.as_ref()).map_or(0, str::len))?;
    }
    let is_in_doubt = comparison.may_hold(subject.as_ref(), argument.as_ref());
    Ok(CowVal::owned(CelBool::from(
        is_in_doubt && Outcomes::next_doubt(),
    )))
}

/// The key to look up in this run: the written one, or if the map lacks that, one like it.
fn key<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [written, wanted, map, constant] = arguments(given)?;
    if lenient::keys(map.as_ref()).any(|key| Some(key) == text(written.as_ref())) {
        return Ok(written);
    }
    let comparison = comparison(constant.as_ref())?;
    let mut keys: Vec<_> = (comparison.keys_like(wanted.as_ref(), map.as_ref())).collect();
    // Every run must meet its doubts in the same order.
    keys.sort_unstable();
    let other = keys.into_iter().find(|_| Outcomes::next_doubt());
    Ok(replaced(written, other.map(str::to_owned)))
}

fn as_get<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [method] = arguments(given)?;
    let is_head = text(method.as_ref()).is_some_and(|name| name.eq_ignore_ascii_case("HEAD"));
    Ok(replaced(method, is_head.then(|| "GET".to_owned())))
}

fn trimmed<'b, 'v>(given: Vec<CowVal<'b, 'v>>) -> Called<'b, 'v> {
    let [path] = arguments(given)?;
    let short = text(path.as_ref()).map(lenient::trimmed);
    Ok(replaced(path, short))
}

fn replaced<'b, 'v>(value: CowVal<'b, 'v>, by: Option<String>) -> CowVal<'b, 'v> {
    by.map_or(value, |text| CowVal::owned(CelString::from(text)))
}

fn comparison<'a>(constant: &'a (dyn Val + '_)) -> Result<&'a Comparison, ExecutionError> {
    match constant.downcast_ref::<Constant>() {
        Some(Constant::Lenient(comparison)) => Ok(comparison),
        _ => Err(error("wrong arguments")),
    }
}

fn error(message: &str) -> ExecutionError {
    ExecutionError::function_error("condition", message)
}
