//! What the application wants: subscriptions (7.4) and filters (6.4), read through init containers.

use foldhash::HashMap;
use ipdc_notify::{
    Filter, FilterList, FilterMode, FilterRule, InitContainer, MediaType, NotificationType,
};
use ipdc_wire::{FormatError, ParseContext};

use crate::config::Wishes;

#[derive(Debug)]
pub(crate) struct Interest {
    wishes: Wishes,
    /// The filter for types that have no init container: the rules that are all numbers.
    plain: Filter,
    types: HashMap<NotificationType, TypeInfo>,
    /// What the ESG says that dynamic types carry.
    declared: HashMap<NotificationType, MediaType>,
    memory: usize,
}

#[derive(Debug)]
struct TypeInfo {
    init: InitContainer,
    filter: Filter,
    cost: usize,
}

impl Interest {
    pub(crate) fn new(wishes: Wishes) -> Self {
        let plain = resolve(&wishes, None, &mut ParseContext::default());
        Self { wishes, plain, types: HashMap::default(), declared: HashMap::default(), memory: 0 }
    }

    pub(crate) const fn memory(&self) -> usize {
        self.memory
    }

    pub(crate) const fn has_smartcard(&self) -> bool {
        self.wishes.smartcard
    }

    pub(crate) const fn wants_drills(&self) -> bool {
        self.wishes.drills
    }

    pub(crate) const fn wants_briefs(&self) -> bool {
        self.wishes.early
    }

    pub(crate) fn init_container(
        &self,
        notification_type: NotificationType,
    ) -> Option<&InitContainer> {
        self.types.get(&notification_type).map(|info| &info.init)
    }

    pub(crate) fn init_containers(&self) -> impl Iterator<Item = &InitContainer> {
        self.types.values().map(|info| &info.init)
    }

    pub(crate) fn filter(&self, notification_type: NotificationType) -> &Filter {
        self.types.get(&notification_type).map_or(&self.plain, |info| &info.filter)
    }

    /// Whether these elements pass the rules that are all numbers, but not those with names.
    pub(crate) fn is_ruled_out_by_name(
        &self,
        notification_type: NotificationType,
        elements: &FilterList,
    ) -> bool {
        self.plain.passes(elements) && !self.filter(notification_type).passes(elements)
    }

    /// Whether messages of a type are subscribed to. `payload` is a message's own media type,
    /// which counts where neither annex A nor the ESG gives one; unknown, it rules nothing out.
    pub(crate) fn subscribes(
        &self,
        notification_type: NotificationType,
        payload: Option<&MediaType>,
    ) -> bool {
        let Wishes { types, media_types, .. } = &self.wishes;
        if media_types.is_empty() || types.contains(&notification_type) {
            return types.is_empty() || types.contains(&notification_type);
        }
        let registered = notification_type.registered_media_type();
        let resolved = registered.as_ref().or(self.declared.get(&notification_type)).or(payload);
        resolved.is_none_or(|resolved| {
            media_types.iter().any(|wanted| wanted.matches(resolved.as_str()))
        })
    }

    pub(crate) fn set_filters(
        &mut self,
        filters: Vec<FilterRule>,
        mode: FilterMode,
        context: &mut ParseContext,
    ) {
        (self.wishes.filters, self.wishes.filter_mode) = (filters, mode);
        self.plain = resolve(&self.wishes, None, context);
        for info in self.types.values_mut() {
            info.filter = resolve(&self.wishes, Some(&info.init), context);
        }
    }

    pub(crate) fn set_declared(
        &mut self,
        types: impl Iterator<Item = (NotificationType, MediaType)>,
    ) {
        self.declared = types.collect();
    }

    pub(crate) fn remove_init(&mut self, notification_type: NotificationType) {
        self.memory -= self.types.remove(&notification_type).map_or(0, |info| info.cost);
    }

    /// Keeps an init container. Returns whether it is new.
    pub(crate) fn set_init(
        &mut self,
        init: InitContainer,
        context: &mut ParseContext,
    ) -> Result<bool, FormatError> {
        let notification_type = init.notification_type;
        let old = self.types.get(&notification_type);
        if old.is_some_and(|old| old.init == init) {
            return Ok(false);
        }
        let (cost, limit) =
            (size_of::<TypeInfo>() + 2 * init.emit().len(), context.limits().memory / 16);
        let memory = self.memory - old.map_or(0, |old| old.cost) + cost;
        // Other types' containers cannot crowd out the one for emergencies.
        if (if notification_type.is_emergency() { cost } else { memory }) > limit {
            return Err(FormatError::over_limit("init containers", "memory / 16", limit));
        }
        let filter = resolve(&self.wishes, Some(&init), context);
        self.memory = memory;
        self.types.insert(notification_type, TypeInfo { init, filter, cost });
        Ok(true)
    }
}

/// A rule that cannot be resolved is left out, which filters nothing.
fn resolve(wishes: &Wishes, init: Option<&InitContainer>, context: &mut ParseContext) -> Filter {
    let mut wanted = Vec::new();
    for rule in &wishes.filters {
        match (rule.resolve(init), init) {
            (Ok(elements), _) => wanted.extend(elements),
            (Err(error), Some(init)) if !init.filters.is_empty() => {
                let number = init.notification_type.0;
                context.depart(
                    "TS 102 832 6.4.1",
                    format!("the filter {rule} does not apply to type {number}: {error}"),
                );
            }
            // Under `any`, the unknown rule might be the one that matches.
            (Err(_), None) if wishes.filter_mode == FilterMode::Any => return Filter::default(),
            (Err(_), _) => {}
        }
    }
    Filter::new(wishes.filter_mode, wanted)
}
