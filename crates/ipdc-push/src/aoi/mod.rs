//! OMA Always Online Infrastructure 1.0: the operations of clause 9, bound as clause 10 does.

mod channel;
mod notification;
mod rpc;

pub use channel::{Channel, ChannelType};
pub use notification::{Notification, Priority};
pub use rpc::{Frame, Reply};

use crate::{Application, Push};

/// The ApplicationID, and the SimplePush channel, under which a handset follows the first
/// notification channel. `dvb:NAME` is that of any other.
pub const DVB: &str = "dvb";

/// OMNA has registered no push application ID for AOI (12.2), so this one is ours.
const PUSH_APPLICATION: &str = "x-ipdc-application:aoi";

enumeration! {
    /// A request's `method` or `messageType`. The last three are ours, for appendix E.
    Operation {
        RegisterClient = "aoiClientRegistrationReq",
        DeregisterClient = "aoiClientDeregistrationReq",
        ActivateChannel = "channelActivationReq",
        DeactivateChannel = "channelDeactivationReq",
        MaintainChannel = "channelMaintenanceReq",
        KeepAlive = "keep-alive",
        RegisterClientApplication = "clientAppRegistrationReq",
        DeregisterClientApplication = "clientAppDeregistrationReq",
        ReportStatistics = "StatisticsReportingReq",
        SendUpward = "lightweightMessageDeliveryReq",
        Deliver = "notificationDeliveryReq",
        RegisterServerApplication = "ServerAppRegistrationReq",
        DeregisterServerApplication = "serverAppDeregistrationReq",
        DismissServerApplication = "DeregisterServerAppReq",
        WakeUp = "aoiClientWakeupReq",
        QueryState = "notificationStateReq",
        TellState = "notificationStateInd",
        Cancel = "notificationCancelReq",
    }
}

impl Operation {
    /// The `messageType` of its response.
    pub(crate) fn response_name(self) -> String {
        self.name().replace("Req", "Res")
    }
}

impl Frame {
    /// As it travels by push over SMS.
    pub fn to_push(&self) -> Push {
        Push::json(Application::Uri(PUSH_APPLICATION.to_owned()), self.to_string())
    }

    /// Whether a push holds a frame.
    pub fn is_in(push: &Push) -> bool {
        matches!(&push.application, Application::Uri(uri) if uri == PUSH_APPLICATION)
    }
}
