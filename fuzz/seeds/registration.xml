<RegistrationRequest DeliveryMode="Mixed" NotificationType="3"><DeviceAddress Type="MSISDN">+15550100</DeviceAddress></RegistrationRequest>
